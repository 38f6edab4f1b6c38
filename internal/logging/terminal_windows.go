package logging

import (
	"os"

	"golang.org/x/sys/windows"
)

// showsColour turns escape sequences on: a console prints them as text unless asked.
func showsColour(file *os.File) bool {
	console := windows.Handle(file.Fd())
	var mode uint32
	return windows.GetConsoleMode(console, &mode) == nil &&
		windows.SetConsoleMode(console, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING) == nil
}
