//go:build !linux && !windows && !darwin && !dragonfly && !freebsd && !netbsd && !openbsd

package links

import (
	"context"
	"errors"
)

func readInterfaces() (interfaces, error) { return listInterfaces() }

// watchInterfaces has no events to offer here, so the interfaces are polled.
func watchInterfaces(context.Context, func()) error { return errors.ErrUnsupported }
