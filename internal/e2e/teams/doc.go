// Package teams tests what team apps need: subsets through the API, and Watch and pulls under policies of membership.
package teams
