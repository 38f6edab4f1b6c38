package links

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/fsnotify/fsnotify"
)

const maxSymlinks = 16

// A fileWatcher tells of changes to files that may be missing, be reached through
// symbolic links, be replaced or be rewritten.
type fileWatcher struct {
	watcher *fsnotify.Watcher
	err     error // why there is no watcher
	done    sync.WaitGroup

	mu      sync.Mutex
	entries map[string]bool
}

func newFileWatcher(notify func()) *fileWatcher {
	w := new(fileWatcher)
	if w.watcher, w.err = fsnotify.NewWatcher(); w.err != nil {
		return w
	}
	w.done.Go(func() {
		for event := range w.watcher.Events {
			if w.concerns(filepath.Clean(event.Name)) {
				notify()
			}
		}
	})
	w.done.Go(func() {
		for range w.watcher.Errors { // events were lost
			notify()
		}
	})
	return w
}

func (w *fileWatcher) close() {
	if w.err == nil {
		_ = w.watcher.Close()
		w.done.Wait()
	}
}

// concerns reports whether name is an entry, is in one, or is the directory of one.
func (w *fileWatcher) concerns(name string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for entry := range w.entries {
		if name == entry || name == filepath.Dir(entry) || filepath.Dir(name) == entry {
			return true
		}
	}
	return false
}

// watch replaces the watched paths. It is to be called again after each change,
// which may have altered where they lead. A directory stands for all its files.
func (w *fileWatcher) watch(paths []string) error {
	if w.err != nil || len(paths) == 0 {
		return w.err
	}
	for _, name := range w.watcher.WatchList() {
		_ = w.watcher.Remove(name) // it may be gone
	}
	entries := entriesOf(paths)
	w.mu.Lock()
	w.entries = entries
	w.mu.Unlock()
	var failed error
	for entry, isTarget := range entries {
		failed = errors.Join(failed, w.watcher.Add(filepath.Dir(entry)))
		if isTarget {
			// A bind mount changes unseen by its directory. What cannot be watched
			// cannot be read either, and its directory tells when that ends.
			_ = w.watcher.Add(entry)
		}
	}
	if failed == nil && !maps.Equal(entries, entriesOf(paths)) {
		return errors.New("the files changed while they were being watched")
	}
	return failed
}

// entriesOf returns the directory entries on which paths depend: each symbolic
// link on the way, and the first part that is missing or else the target, for
// which the value is true.
func entriesOf(paths []string) map[string]bool {
	entries := make(map[string]bool)
	for _, path := range paths {
		path, _ = filepath.Abs(path)
		for links := 0; path != "" && links <= maxSymlinks; links++ {
			path = walk(path, entries)
		}
	}
	return entries
}

// walk goes down an absolute path, and adds the entry at which it stops. If that is
// a symbolic link, it returns the path to go on with.
func walk(path string, entries map[string]bool) (next string) {
	const separator = string(filepath.Separator)
	volume := filepath.VolumeName(path)
	at, rest := volume+separator, path[len(volume):]
	for rest != "" {
		var part string
		part, rest, _ = strings.Cut(rest, separator)
		at = filepath.Join(at, part)
		info, err := os.Lstat(at)
		switch {
		case err == nil && info.Mode()&fs.ModeSymlink != 0:
			entries[at] = false
			target, _ := os.Readlink(at)
			if filepath.IsAbs(target) {
				return filepath.Join(target, rest)
			}
			return filepath.Join(filepath.Dir(at), target, rest)
		case err != nil, !info.IsDir() && !info.Mode().IsRegular():
			entries[at] = false
			return ""
		}
	}
	entries[at] = true
	return ""
}
