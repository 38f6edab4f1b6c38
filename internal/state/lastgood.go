package state

import (
	"encoding/json"
	"fmt"
	"io"
	"time"
)

const (
	lastGoodFile    = "last-good.json"
	lastGoodVersion = 1
	maxLastGoodSize = 16 << 20 // two config files of 1 MiB, however they are escaped
)

// LastGood is the config file as it was when it last worked. It may hold secrets.
type LastGood struct {
	Saved time.Time `json:"saved"`
	File  string    `json:"file"` // absolute
	// Text was put in force last, by a start or a reload.
	Text string `json:"text"`
	// StartText is what the relay had started from. Only it has proved the settings that
	// a reload cannot change.
	StartText string `json:"start_text"`
}

type storedLastGood struct {
	Version int `json:"version"`
	LastGood
}

// SaveLastGood replaces the last good settings.
func (d *Dir) SaveLastGood(good LastGood) error {
	return d.Replace(lastGoodFile, func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(storedLastGood{lastGoodVersion, good})
	})
}

// LastGood returns the last good settings. If there are none, the error matches [fs.ErrNotExist].
func (d *Dir) LastGood() (LastGood, error) {
	var stored storedLastGood
	err := d.Read(lastGoodFile, func(r io.Reader) error {
		if err := json.NewDecoder(io.LimitReader(r, maxLastGoodSize)).Decode(&stored); err != nil {
			return fmt.Errorf("%s is damaged: %w", d.Path(lastGoodFile), err)
		}
		if stored.Version != lastGoodVersion {
			return fmt.Errorf("%s has version %d, and this relay reads %d", d.Path(lastGoodFile), stored.Version, lastGoodVersion)
		}
		return nil
	})
	if err != nil {
		return LastGood{}, err
	}
	return stored.LastGood, nil
}
