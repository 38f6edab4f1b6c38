// Package smallfile reads files that are meant to be small, such as certificates
// and resolv.conf, so that a wrong path cannot exhaust the memory.
package smallfile

import (
	"io"
	"os"
)

// Head returns the first n bytes of the file at path, or all of a shorter one. To
// learn whether a file is over a limit, ask for one byte more than that.
func Head(path string, n int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, n))
}
