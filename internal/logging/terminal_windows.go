package logging

import (
	"os"

	"golang.org/x/sys/windows"
)

// takesEscapes turns escape sequences on: a console prints them as text unless asked.
func takesEscapes(file *os.File) bool {
	console := windows.Handle(file.Fd())
	var mode uint32
	return windows.GetConsoleMode(console, &mode) == nil &&
		windows.SetConsoleMode(console, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING) == nil
}
