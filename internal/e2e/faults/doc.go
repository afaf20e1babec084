// Package faults breaks real gateways, databases and connections while devices write, and then checks that every
// acknowledged change is in PostgreSQL and on each device that may read it. It has only tests.
package faults
