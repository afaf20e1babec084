// Package upgrades tests that what each release has stored opens whole in this one.
// testdata/releases has a folder for each, which .ci/record-release writes.
package upgrades
