package config

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// CheckHistory reports a history that has no place. It is no part of loading, since
// a service gets its state directory afterwards.
func (c *Config) CheckHistory() error {
	if c.History > 0 && c.StateDir == "" {
		return &Error{"--history", errors.New("it needs --state-dir, to keep its file in")}
	}
	return nil
}

func historyAge(text string) (time.Duration, error) {
	if strings.EqualFold(text, "off") || text == "0" {
		return 0, nil
	}
	if isBareNumber(text) {
		return 0, fmt.Errorf("%.40q has no unit; did you mean %.40q?", text, text+"d")
	}
	return duration(0, 366*24*time.Hour)(text)
}

func historySize(text string) (int64, error) {
	size, err := humanize.ParseBytes(text)
	if err != nil || strings.Contains(text, ",") || size < humanize.MByte || size > 64*humanize.GiByte {
		return 0, fmt.Errorf("%.40q is not a size from 1MB to 64GiB, such as 256MiB", text)
	}
	return int64(size), nil
}
