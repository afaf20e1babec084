// Package operating tests the gateway's limits, and what operators see of it. It has no code of its own.
package operating
