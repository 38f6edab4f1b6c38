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

	settleTime        = 250 * time.Millisecond
	shrunkSettleTime  = time.Second // for a file that shrank, and may be half rewritten
	gracePeriod       = time.Second // before a missing file is reported, or one that keeps growing is read
	idleWriterTimeout = time.Minute // before a file is read that is open for writing but does not change
)

// A watchedFile is what the watcher remembers between polls.
type watchedFile struct {
	*resource
	differsSince time.Time   // since when it has differed from the version in force
	missingSince time.Time   // since when it could not be found
	seen         fs.FileInfo // at the last poll
	seenSince    time.Time
	rejected     fs.FileInfo // the version that failed to load, so that it is not read again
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
			f.differsSince = time.Time{}
			if err := updates[i].err; err != nil && !errors.Is(err, errChanged) {
				f.rejected = f.seen
				k.fail(f.resource, err)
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
		if f.seen = nil; since(&f.missingSince) >= gracePeriod {
			k.fail(f.resource, err)
		}
		return nil, false
	}
	if !sameStat(info, f.seen) {
		f.seen, f.seenSince, f.missingSince, f.rejected = info, time.Now(), time.Time{}, nil
	}
	v, _ := k.currentVersion(f.resource)
	if sameStat(info, v.file.info) && !v.file.recent {
		f.differsSince = time.Time{}
		k.confirm(f.resource, v)
		return nil, false
	}
	if f.rejected != nil {
		return nil, false
	}
	return k.compare(f, v)
}

// compare checks the text of a file whose metadata cannot prove that it is still v.
// settling reports a change that is too recent to be read yet.
func (k *Keeper) compare(f *watchedFile, v version) (u *update, settling bool) {
	info, recent := f.seen, isRecent(f.seen)
	keepsOldText, err := startsWith(f.location, v.file)
	if err != nil {
		k.fail(f.resource, err)
		return nil, false
	}
	keepsOldText = keepsOldText && v.file.info != nil // a file that was skipped has no old text
	if keepsOldText && info.Size() == v.file.size {
		v.file.info, v.file.recent, f.differsSince = info, recent, time.Time{}
		k.confirm(f.resource, v)
		return nil, false
	}

	differing, quiet, needed := since(&f.differsSince), time.Since(f.seenSince), settleTime
	if info.Size() < v.file.size-v.file.size/10 {
		needed = shrunkSettleTime
	}
	switch {
	case keepsOldText && info.Size() > v.file.size && (quiet >= needed || differing >= gracePeriod) && endsLine(f.location, info.Size()):
		return fileUpdate(f.resource, info, readOldSize), false // no rule can be lost
	case quiet < needed:
		return nil, true
	case quiet < idleWriterTimeout && beingWritten(f.location):
		return nil, false
	}
	return fileUpdate(f.resource, info, rejectChanges), false
}

// since returns the time since start, which it sets if it is zero.
func since(start *time.Time) time.Duration {
	if start.IsZero() {
		*start = time.Now()
	}
	return time.Since(*start)
}
