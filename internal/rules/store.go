package rules

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/state"
)

// ErrNotSaved is wrapped by the error of a sound change that could not be stored.
var ErrNotSaved = errors.New("nothing was changed")

// A Store keeps a [State] in the state directory. It is safe for concurrent use.
type Store struct {
	dir *state.Dir // nil keeps it in memory only

	changing sync.Mutex // held while the disk is in use, which readers need not wait for
	mu       sync.Mutex
	state    State
	err      error
}

// Open reads the file in dir, which may be nil, and writes nothing. If the file cannot
// be used, the store is empty and [Store.Err] says why.
func Open(dir *state.Dir) *Store {
	s := &Store{dir: dir}
	s.state, s.err = s.read()
	return s
}

// State returns all changes so far. Rules and pauses that have ended since the last may be among them.
func (s *Store) State() State {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// Err says why what the file holds is not in force, and what to do about it. It is nil if all is well.
func (s *Store) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// Saved reports whether changes outlast the process.
func (s *Store) Saved() bool { return s.dir != nil }

// Change lets edit modify a copy of the state, without what has ended, and returns the
// result once it is on disk. After an error nothing has changed.
//
// It starts from the file, so it loses no edit made by hand, and never replaces a file that it cannot read.
func (s *Store) Change(edit func(*State) error) (State, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	next, err := s.read()
	if err != nil {
		return State{}, fmt.Errorf("%w: %w", ErrNotSaved, err)
	}
	next = next.copyAt(time.Now())
	if err := edit(&next); err != nil {
		return State{}, err
	}
	data, err := encode(next)
	if err != nil {
		return State{}, err
	}
	if s.dir != nil {
		if err := s.dir.Replace(fileName, func(w io.Writer) error { _, err := w.Write(data); return err }); err != nil {
			return State{}, fmt.Errorf("%w: cannot save %s: %w", ErrNotSaved, s.dir.Path(fileName), err)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state, s.err = next, nil
	return next, nil
}

// read returns what is in memory if there is no file.
func (s *Store) read() (stored State, err error) {
	if s.dir == nil {
		return s.State(), nil
	}
	err = s.dir.Read(fileName, func(r io.Reader) error {
		stored, err = decode(r)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return s.State(), nil
	} else if err != nil {
		return State{}, fmt.Errorf("cannot use %s: %w; it is left as it is, and no change can be made until it is mended or moved away", s.dir.Path(fileName), err)
	}
	return stored, nil
}
