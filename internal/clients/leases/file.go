package leases

import (
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"os"
)

// A File follows a lease file through its changes. It is polled, which also works for a
// file whose directory is yet to be made, and for one on a share.
type File struct {
	Path string

	info    fs.FileInfo // nil while it is missing
	settled bool        // the last two readings were of the same version
	denied  bool        // a change of its owner or mode may mend that
	// dnsmasq empties its file before it writes it anew, so a lease is gone only once two readings lack it.
	latest, previous Set
	problem          string // the last one logged
}

// Changed reports whether the file differs from its last reading.
func (f *File) Changed() bool {
	info, _ := os.Stat(f.Path)
	if info == nil || f.info == nil {
		return (info == nil) != (f.info == nil)
	}
	return !os.SameFile(info, f.info) || info.Size() != f.info.Size() || !info.ModTime().Equal(f.info.ModTime())
}

// Poll reads the file if there may be news, and reports whether it did. It logs a problem
// when that first appears. The leases of a file that has become unusable stay until they expire.
func (f *File) Poll(log *slog.Logger) bool {
	changed := f.Changed()
	if !changed && f.settled && !f.denied {
		return false
	}
	f.info, _ = os.Stat(f.Path)
	set, err := readFile(f.Path)
	if f.settled = !changed; err == nil || errors.Is(err, fs.ErrNotExist) {
		f.previous, f.latest = f.latest, set
	}
	if f.denied = errors.Is(err, fs.ErrPermission); err == nil {
		f.problem = ""
	} else if f.problem != err.Error() {
		f.problem = err.Error()
		log.Warn("cannot read the leases, and keeps watching the file", "error", err)
	}
	return true
}

// Leases returns those of the file, with the ones that have ended.
func (f *File) Leases() Set {
	all := Set{}
	maps.Copy(all, f.previous)
	maps.Copy(all, f.latest)
	return all
}
