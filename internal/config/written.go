package config

import (
	"slices"

	"go.yaml.in/yaml/v3"
)

// A writtenEntry is an entry of a section as the file has it. An export reads the file
// again, since a parsed address never gives up its secrets.
type writtenEntry struct {
	texts     map[string][]string // by field
	schedules []writtenEntry      // of a client
}

// asWritten returns fields like those given, which keep their text.
func asWritten[Entry any](fields []field[Entry]) []field[writtenEntry] {
	written := make([]field[writtenEntry], len(fields))
	for i, d := range fields {
		written[i] = field[writtenEntry]{name: d.name, list: d.list, path: d.path, apply: func(e *writtenEntry, text string) error {
			if e.texts == nil {
				e.texts = map[string][]string{}
			}
			e.texts[d.name] = append(e.texts[d.name], text)
			return nil
		}}
		if d.name == schedulesName {
			written[i].section = func(f file, e *writtenEntry, node *yaml.Node) (err error) {
				e.schedules, err = readSection(f, schedulesName, node, asWritten(scheduleFields), anyEntry)
				return err
			}
		}
	}
	return written
}

func anyEntry(*writtenEntry) error { return nil } // Load has judged them

func readWritten(path, section string, fields []field[writtenEntry]) ([]writtenEntry, error) {
	if path == "" {
		return nil, nil
	}
	text, err := ReadText(path)
	if err != nil {
		return nil, err
	}
	f := file{path}
	root, err := f.parse(text)
	if root == nil {
		return nil, err
	}
	for pair := range slices.Chunk(root.Content, 2) {
		if pair[0].Value == section {
			return readSection(f, section, pair[1], fields, anyEntry)
		}
	}
	return nil, nil
}
