// Package packaging has the tests of how sagw is built and installed: the Debian package, its life under systemd in a
// QEMU guest, go install, and the builds for other systems.
package packaging
