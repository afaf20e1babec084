// Package typescript runs the TypeScript package's own tests, and provides their gateways. It has only tests.
package typescript
