// Package repo holds the tests of the repository as a whole: its imports, its
// Makefile and the links in its manual.
package repo
