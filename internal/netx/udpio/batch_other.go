//go:build !linux

package udpio

import "errors"

const canBatch = false

type (
	batchReader struct{}
	batchWriter struct{}
)

func (*batchReader) init([]byte, int)                              {}
func (*batchReader) read(*Conn, []Message) (int, error)            { return 0, errors.ErrUnsupported }
func (*batchReader) serve(*Conn, []Message, func([]Message)) error { return errors.ErrUnsupported }
func (*batchWriter) write(*Conn, []Message) error                  { return errors.ErrUnsupported }
