// Package recovery checks that nothing is lost to what phones, migration tools and operators do: restored and copied
// devices, partial dumps, forgotten devices and prunes.
package recovery
