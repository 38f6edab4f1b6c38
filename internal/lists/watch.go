package lists

import (
	"errors"
	"io/fs"
	"time"
)

// Files are polled. Notifications miss a symlink swapped further up, a bind
// mount and a network share, so they would need the poll as well.
const (
	pollInterval     = 500 * time.Millisecond
	busyPollInterval = 125 * time.Millisecond // while a change is settling

	settleTime       = 250 * time.Millisecond
	shrunkSettleTime = time.Second // for a file that may be waiting for its rest
	patience         = time.Second // with a file that is missing, or keeps growing
	writerPatience   = time.Minute // with a writer that holds the file open in silence
)

// A watchedFile is what the watcher remembers between polls.
type watchedFile struct {
	*origin
	differs   time.Time   // since when it has differed from the version in force
	missing   time.Time   // since when it could not be found
	seen      fs.FileInfo // at the last poll
	seenSince time.Time
	refused   fs.FileInfo // its text was broken
}

func (k *Keeper) watch(files []*watchedFile) {
	for {
		var updates []*update
		var changed []*watchedFile
		pause := pollInterval
		for _, f := range files {
			u, settling := k.poll(f)
			if u != nil {
				updates, changed = append(updates, u), append(changed, f)
			} else if settling {
				pause = busyPollInterval
			}
		}
		if len(updates) > 0 {
			k.apply(updates...)
			pause = busyPollInterval
		}
		for i, f := range changed {
			f.differs = time.Time{}
			if err := updates[i].err; err != nil && !errors.Is(err, errUnsettled) {
				f.refused = f.seen
				k.fail(f.origin, err)
			}
		}
		if !k.sleep(pause) {
			return
		}
	}
}

// poll returns an update once the file has changed and looks finished.
func (k *Keeper) poll(f *watchedFile) (u *update, settling bool) {
	info, err := stat(f.location)
	if err == nil && !info.Mode().IsRegular() {
		err = errNotRegular
	}
	if err != nil {
		// Editors remove a file for a moment to save it.
		if f.seen = nil; since(&f.missing) >= patience {
			k.fail(f.origin, err)
		}
		return nil, false
	}
	if !sameStamp(info, f.seen) {
		f.seen, f.seenSince, f.missing, f.refused = info, time.Now(), time.Time{}, nil
	}
	v, _ := k.inForce(f.origin)
	if sameStamp(info, v.file.info) && !v.file.recent {
		f.differs = time.Time{}
		k.confirm(f.origin, v)
		return nil, false
	}
	if f.refused != nil {
		return nil, false
	}
	return k.compare(f, v)
}

// compare judges by its text a file that may differ from v.
func (k *Keeper) compare(f *watchedFile, v version) (u *update, settling bool) {
	info, recent := f.seen, isRecent(f.seen)
	keepsAll, err := startsWith(f.location, v.file)
	if err != nil {
		k.fail(f.origin, err)
		return nil, false
	}
	if keepsAll && info.Size() == v.file.size {
		v.file.info, v.file.recent, f.differs = info, recent, time.Time{}
		k.confirm(f.origin, v)
		return nil, false
	}

	differing, quiet, needed := since(&f.differs), time.Since(f.seenSince), settleTime
	if info.Size() < v.file.size-v.file.size/10 {
		needed = shrunkSettleTime
	}
	switch {
	case keepsAll && info.Size() > v.file.size && (quiet >= needed || differing >= patience) && endsLine(f.location, info.Size()):
		return fileUpdate(f.origin, info, growing), false // no rule can be lost
	case quiet < needed:
		return nil, true
	case quiet < writerPatience && beingWritten(f.location):
		return nil, false
	}
	return fileUpdate(f.origin, info, unchanged), false
}

// since returns the time since start, which it sets if it is zero.
func since(start *time.Time) time.Duration {
	if start.IsZero() {
		*start = time.Now()
	}
	return time.Since(*start)
}
