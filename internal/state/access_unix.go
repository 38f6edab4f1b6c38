//go:build unix

package state

import (
	"fmt"

	"golang.org/x/sys/unix"
)

func mayWrite(dir string) error {
	if err := unix.Access(dir, unix.W_OK|unix.X_OK); err != nil {
		return fmt.Errorf("no file can be created in %q: %w", dir, err)
	}
	return nil
}
