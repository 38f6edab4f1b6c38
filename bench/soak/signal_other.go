//go:build !linux

package main

import (
	"errors"
	"io"
	"os"
)

func killOnSave(int, string, bool) (io.Closer, error) { return nil, errors.ErrUnsupported }

func suspend(*os.Process) error { return errors.ErrUnsupported }

func resume(*os.Process) error { return errors.ErrUnsupported }
