// Package manual checks the manual: it follows the tutorial, and every link between the pages.
package manual
