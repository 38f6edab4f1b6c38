package logging

import (
	"os"

	"golang.org/x/sys/windows"
)

// enableEscapes reports whether file is a console that interprets escape sequences. A
// Windows console does so only when asked.
func enableEscapes(file *os.File) bool {
	console := windows.Handle(file.Fd())
	var mode uint32
	return windows.GetConsoleMode(console, &mode) == nil &&
		windows.SetConsoleMode(console, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING) == nil
}
