// Package e2e holds the tests that run the real mcnic binary against a
// simulated card. It has no code of its own.
package e2e
