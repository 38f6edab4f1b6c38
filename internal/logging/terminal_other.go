//go:build !windows

package logging

import (
	"os"

	"golang.org/x/term"
)

func enableEscapes(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }
