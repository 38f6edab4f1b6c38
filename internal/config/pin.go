package config

import "path/filepath"

// File returns the absolute path of the config file, or "" if none is named.
func (l *Loader) File() string {
	path, ok := configPath(l.withoutFile())
	if !ok {
		return ""
	}
	if absolute, err := filepath.Abs(path.text); err == nil {
		return absolute
	}
	return path.text
}

// Overrides reports whether a flag or a variable gives the named setting.
func (l *Loader) Overrides(name string) bool {
	return strongest(l.withoutFile(), name).source > fromFile
}

// LoadWithText is [Loader.Load], and also returns the text of the config file that it
// read. The file may have changed again by then.
func (l *Loader) LoadWithText() (c *Config, text string, err error) {
	if path, ok := configPath(l.withoutFile()); ok {
		if err := path.applyTo(new(Config)); err != nil {
			return nil, "", err
		}
		if text, err = ReadText(path.text); err != nil {
			return nil, "", &Error{path.place, err}
		}
	}
	c, err = l.LoadFrom(text)
	return c, text, err
}

// LoadFrom returns the settings that would be in force if the config file held text.
func (l *Loader) LoadFrom(text string) (*Config, error) {
	pinned := *l
	pinned.text = &text
	return pinned.Load()
}

func (l *Loader) contents(path value) (contents, error) {
	if l.text != nil {
		return file{path.text}.contents(*l.text)
	}
	return readFile(path)
}
