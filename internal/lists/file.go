package lists

import (
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"os"
	"syscall"
	"time"
)

// mtimeResolution is that of FAT, the coarsest among file systems.
const mtimeResolution = 2 * time.Second

var (
	errChanged    = errors.New("it changed while it was being read")
	errNotRegular = errors.New("it is no longer a regular file")
)

// A fileVersion identifies the text that was read from a file.
type fileVersion struct {
	info     fs.FileInfo
	size     int64
	checksum uint32
	recent   bool // the file was so new that a further write may have the same modification time
}

func sameStat(a, b fs.FileInfo) bool {
	return a != nil && b != nil && os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() &&
		a.ModTime().Equal(b.ModTime()) && changeTime(a) == changeTime(b)
}

func isRecent(info fs.FileInfo) bool { return time.Since(info.ModTime()).Abs() <= mtimeResolution }

// stat follows symlinks afresh, so it sees a swap anywhere in the path.
func stat(path string) (fs.FileInfo, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	os.SameFile(info, info) // Windows looks up a file's identity at first use, by its path
	return info, nil
}

// openFile does not wait for a writer if a named pipe has taken the file's place.
func openFile(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	return file, withoutPath(err)
}

func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}

// firstRead prepares the update of a file or a pipe that has no rules in force.
func (k *Keeper) firstRead(res *resource) (*update, error) {
	if res.version.pipe {
		return nil, errors.New("a pipe can be read only once")
	}
	info, err := stat(res.location)
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, errors.New("is a directory")
	case info.Mode().IsRegular():
		return fileUpdate(res, info, acceptChanges), nil
	}
	pipe, err := os.Open(res.location)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer pipe.Close()
	metered := k.meter(pipe, Progress{Source: res.name()})
	defer metered.finish()
	text, err := newSpool(metered, maxTextSize)
	if err != nil {
		return nil, withoutPath(err)
	}
	return text.update(res, version{loaded: time.Now(), pipe: true}), nil
}

// reread returns an update for an inherited file that has changed. It leaves
// a file that is missing or may be half written to the watcher.
func (k *Keeper) reread(res *resource) *update {
	if res.version.pipe {
		return nil
	}
	old := res.version.file
	info, err := stat(res.location)
	if err != nil || !info.Mode().IsRegular() || sameStat(info, old.info) && !old.recent {
		return nil
	}
	if info.Size() == 0 && old.size > 0 || beingWritten(res.location) {
		return nil
	}
	return fileUpdate(res, info, rejectChanges)
}

// A readMode says what to make of a file that changes while it is read.
type readMode int

const (
	acceptChanges readMode = iota // take it; the watcher will read it again
	rejectChanges                 // refuse it
	readOldSize                   // read only up to the size that was seen; for a file that is appended to
)

func fileUpdate(res *resource, info fs.FileInfo, mode readMode) *update {
	u := &update{resource: res, size: info.Size()}
	u.open = func() (io.ReadCloser, error) {
		file, err := openFile(res.location)
		if err != nil {
			return nil, err
		}
		limit := int64(math.MaxInt64)
		if mode == readOldSize {
			limit = info.Size()
		}
		u.version = version{loaded: time.Now(), file: fileVersion{info: info, recent: isRecent(info)}}
		return &fileReader{file: file, text: io.NewSectionReader(file, 0, limit), mode: mode, version: &u.version.file}, nil
	}
	return u
}

// A fileReader fills in the version of what it reads.
type fileReader struct {
	file    *os.File
	text    io.Reader
	mode    readMode
	version *fileVersion
}

func (f *fileReader) Read(p []byte) (int, error) {
	n, err := f.text.Read(p)
	f.version.size += int64(n)
	f.version.checksum = crc32.Update(f.version.checksum, crc32.IEEETable, p[:n])
	if errors.Is(err, io.EOF) && !f.whole() {
		return n, errChanged
	}
	return n, withoutPath(err)
}

func (f *fileReader) whole() bool {
	switch f.mode {
	case rejectChanges:
		info, err := f.file.Stat()
		return err == nil && sameStat(info, f.version.info)
	case readOldSize:
		return f.version.size == f.version.info.Size()
	default:
		return true
	}
}

func (f *fileReader) Close() error { return f.file.Close() }

// startsWith reports whether the file begins with the text of v.
func startsWith(path string, v fileVersion) (bool, error) {
	file, err := openFile(path)
	if err != nil {
		return false, err
	}
	defer file.Close()
	hash := crc32.NewIEEE()
	n, err := io.Copy(hash, io.NewSectionReader(file, 0, v.size))
	return n == v.size && hash.Sum32() == v.checksum, withoutPath(err)
}

// endsLine reports whether a line ends at size. If not, the last name may be
// cut short, and would block a different domain.
func endsLine(path string, size int64) bool {
	file, err := openFile(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var last [1]byte
	_, err = file.ReadAt(last[:], size-1)
	return err == nil && (last[0] == '\n' || last[0] == '\r')
}
