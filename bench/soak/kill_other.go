//go:build !linux

package main

import (
	"errors"
	"io"
)

func killOnSave(int, string, bool) (io.Closer, error) { return nil, errors.ErrUnsupported }
