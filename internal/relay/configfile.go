package relay

import (
	"errors"
	"io/fs"
	"sync/atomic"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
)

// A configFile tells whether the file still holds the settings in force. The relay makes
// the comparison, since whoever asks may be on another machine, or may not read the file.
// A nil one stands for no file.
type configFile struct {
	path    string
	inForce atomic.Pointer[string]
}

func newConfigFile(path string) *configFile {
	if path == "" {
		return nil
	}
	return &configFile{path: path}
}

func (f *configFile) putInForce(text string) {
	if f != nil {
		f.inForce.Store(&text)
	}
}

func (f *configFile) describe(status *api.Status) {
	if f == nil {
		return
	}
	status.ConfigFile = f.path
	if checkRereadable(f.path) != nil {
		return // a pipe has no later version
	}
	text, err := config.ReadText(f.path)
	if err != nil {
		status.ConfigChanged, status.ConfigError = errors.Is(err, fs.ErrNotExist), err.Error()
		return
	}
	status.ConfigChanged = text != *f.inForce.Load()
}
