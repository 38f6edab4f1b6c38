// Package smallfile reads files that are meant to be small, such as certificates
// and resolv.conf, so that a wrong path cannot exhaust the memory.
package smallfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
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

// ReadRegular returns a file of at most limit bytes, a multiple of 1 KiB. It is for
// files that are read again and again, so it refuses a pipe or a device, which might
// never open.
func ReadRegular(path string, limit int64) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, &fs.PathError{Op: "read", Path: path, Err: errors.New("not a regular file")}
	}
	data, err := Head(path, limit+1)
	if int64(len(data)) <= limit {
		return data, err
	}
	size := fmt.Sprintf("%d KiB", limit>>10)
	if limit%(1<<20) == 0 {
		size = fmt.Sprintf("%d MiB", limit>>20)
	}
	return nil, &fs.PathError{Op: "read", Path: path, Err: fmt.Errorf("larger than the limit of %s", size)}
}
