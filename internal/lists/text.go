package lists

import (
	"errors"
	"io"
)

// An updateText reads an update and reports its progress. It can start over, which
// lets the builder measure a large source before it spends time on its rules.
type updateText struct {
	*meter
	update *update
	opened io.Closer
}

func (k *Keeper) openText(u *update, name string) (*updateText, error) {
	r, err := u.open()
	if err != nil {
		return nil, err
	}
	return &updateText{k.meter(r, Progress{Source: name, Total: u.size}), u, r}, nil
}

// Seek can only tell the position, or go back to the start.
func (t *updateText) Seek(offset int64, whence int) (int64, error) {
	switch {
	case offset != 0 || whence == io.SeekEnd:
		return 0, errors.ErrUnsupported
	case whence == io.SeekStart:
		r, err := t.update.open()
		if err != nil {
			return 0, err
		}
		t.opened.Close()
		t.r, t.opened, t.progress.Done = r, r, 0
	}
	return t.progress.Done, nil
}

func (t *updateText) close() {
	t.finish()
	t.opened.Close()
}
