package querylog

import (
	"bytes"
	"io"
)

// maxWrite is what a pipe on Linux takes whole or not at all, so that a reader
// that is stuck when the relay exits is not left with half a line.
const maxWrite = 4096

// A lineWriter passes on whole lines, and reports how that went.
type lineWriter struct {
	out    io.Writer
	health *health
	torn   bool // a failed write left part of a line
}

func (w *lineWriter) Write(lines []byte) (written int, err error) {
	for written < len(lines) {
		n, err := w.write(nextChunk(lines[written:]))
		if written += n; err != nil {
			w.health.failed(err)
			return written, err
		}
		w.health.wrote()
	}
	return written, nil
}

func (w *lineWriter) write(chunk []byte) (int, error) {
	if w.torn { // end that line, or it would spoil the next too
		if _, err := io.WriteString(w.out, "\n"); err != nil {
			return 0, err
		}
	}
	n, err := w.out.Write(chunk)
	w.torn = n > 0 && chunk[n-1] != '\n'
	return n, err
}

// nextChunk returns the lines that fit in maxWrite, or else the first.
func nextChunk(lines []byte) []byte {
	if end := bytes.LastIndexByte(lines[:min(len(lines), maxWrite)], '\n'); end >= 0 {
		return lines[:end+1]
	}
	if end := bytes.IndexByte(lines, '\n'); end >= 0 {
		return lines[:end+1]
	}
	return lines
}
