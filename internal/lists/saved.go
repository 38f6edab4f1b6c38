package lists

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A saved copy is four parts:
//
//	dnsrelay list 1\n
//	the SHA-256, in hex, of all after this line\n
//	a copyHeader in JSON\n
//	the text, gzipped
//
// Its modification time is when the server last gave or confirmed it, so that
// a list that has not changed costs no write of its text.
const (
	copyMagic   = "dnsrelay list "
	copyVersion = "1"

	maxCopySize   = maxTextSize + 1<<20 // gzip may add a little
	maxHeaderLine = 8 * maxValidatorSize

	// An unused copy waits this long, in case its list comes back or another relay shares the directory.
	unusedCopyLife = 30 * 24 * time.Hour
)

var copyFile = regexp.MustCompile(`^list-[0-9a-f]{32}\.bin$`)

type copyHeader struct {
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"` // of the text
	validators
}

// copyName hashes the URL, which may hold secrets.
func copyName(res *resource) string {
	sum := sha256.Sum256([]byte(res.location))
	return fmt.Sprintf("list-%x.bin", sum[:16])
}

func writeCopy(w io.Writer, text *spool, v validators) error {
	header, err := json.Marshal(copyHeader{text.size, hex.EncodeToString(text.digest[:]), v})
	if err != nil {
		return err
	}
	content := func() io.Reader { return io.MultiReader(strings.NewReader(string(header)+"\n"), text.gzipped()) }
	hash := sha256.New()
	if _, err := io.Copy(hash, content()); err != nil {
		return err
	}
	if _, err := fmt.Fprintf(w, "%s%s\n%x\n", copyMagic, copyVersion, hash.Sum(nil)); err != nil {
		return err
	}
	_, err = io.Copy(w, content())
	return err
}

func readCopy(r io.Reader) (*spool, validators, error) {
	buffered := bufio.NewReaderSize(io.LimitReader(r, maxCopySize), maxHeaderLine)
	line := func() string {
		text, _ := buffered.ReadSlice('\n') // a part of a line fails the checks below
		return strings.TrimSuffix(string(text), "\n")
	}
	if found, ok := strings.CutPrefix(line(), copyMagic); !ok {
		return nil, validators{}, errors.New("it is not a saved list")
	} else if found != copyVersion {
		return nil, validators{}, fmt.Errorf("its format is version %.8q, not %s", found, copyVersion)
	}
	checksum, headerLine := line(), line()
	text, hash := new(spool), sha256.New()
	fmt.Fprintln(hash, headerLine)
	if _, err := io.Copy(io.MultiWriter(text, hash), buffered); err != nil {
		return nil, validators{}, err
	}
	if hex.EncodeToString(hash.Sum(nil)) != checksum {
		return nil, validators{}, errors.New("its checksum is wrong")
	}
	var header copyHeader
	if err := json.Unmarshal([]byte(headerLine), &header); err != nil {
		return nil, validators{}, err
	}
	if header.Size < 0 || header.Size > maxTextSize {
		return nil, validators{}, fmt.Errorf("its header gives the size %d", header.Size)
	}
	sum, err := hex.DecodeString(header.SHA256)
	text.size = header.Size
	copy(text.digest[:], sum)
	return text, header.validators, err
}

// restore returns the saved copy of res as an update, or nil.
func (k *Keeper) restore(res *resource) (u *update) {
	if k.opts.State == nil {
		return nil
	}
	err := k.opts.State.Read(copyName(res), func(r io.Reader) error {
		info, err := os.Stat(k.opts.State.Path(copyName(res)))
		if err != nil {
			return err
		}
		text, v, err := readCopy(r)
		if err == nil {
			u = text.update(res, version{loaded: info.ModTime(), validators: v, saved: true})
		}
		return err
	})
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		k.warnDamaged(res, err)
	}
	return u
}

func (k *Keeper) warnDamaged(res *resource, err error) {
	k.log.Warn("cannot use the saved copy of a list", "source", res.name(), "file", k.opts.State.Path(copyName(res)), "error", err)
}

func (k *Keeper) savesCopies() bool { return k.opts.State != nil && !k.opts.ReadOnly }

func (k *Keeper) hasCopy(res *resource) bool {
	_, err := os.Stat(k.opts.State.Path(copyName(res)))
	return err == nil
}

// saveCopy reports whether the download was saved.
func (k *Keeper) saveCopy(res *resource, d download, loaded time.Time) bool {
	if !k.savesCopies() {
		return false
	}
	err := k.opts.State.Replace(copyName(res), func(w io.Writer) error { return writeCopy(w, d.text, d.validators) })
	if err != nil {
		k.log.Warn("cannot save a list, so a restart will need the network for it", "source", res.name(), "error", err)
		return false
	}
	k.touchCopy(res, loaded)
	return true
}

// touchCopy reports whether there is a copy, and its modification time is now loaded.
func (k *Keeper) touchCopy(res *resource, loaded time.Time) bool {
	return k.savesCopies() && os.Chtimes(k.opts.State.Path(copyName(res)), loaded, loaded) == nil
}

// pruneCopies removes the copies of lists that have long been out of use.
func (k *Keeper) pruneCopies() {
	if !k.savesCopies() {
		return
	}
	dir := k.opts.State.Path(".")
	files, _ := os.ReadDir(dir) // a leftover costs only space
	for _, file := range files {
		if !copyFile.MatchString(file.Name()) || slices.ContainsFunc(k.resources, func(res *resource) bool { return copyName(res) == file.Name() }) {
			continue
		}
		if info, err := file.Info(); err == nil && time.Since(info.ModTime()) > unusedCopyLife {
			_ = os.Remove(filepath.Join(dir, file.Name()))
		}
	}
}
