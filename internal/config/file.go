package config

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// A file is a config file being read. Its YAML is walked as nodes, because
// they alone know their line and their text as written.
type file struct{ path string }

func (f file) place(line int) string { return f.path + ":" + strconv.Itoa(line) }

// readFile returns the settings of the file that path names.
func readFile(path value) (map[string]given, error) {
	text, err := readText(path.text)
	if err != nil {
		return nil, &Error{path.place, err}
	}
	f := file{path.text}
	root, err := f.parse(text)
	if root == nil {
		return nil, err
	}
	if root.Kind != yaml.MappingNode {
		return nil, &Error{f.place(root.Line), errors.New(`expected lines of "key: value", with a space after the colon`)}
	}
	keys, lines := map[string]given{}, map[string]int{}
	for pair := range slices.Chunk(root.Content, 2) {
		key, node := pair[0], pair[1]
		s := lookup(key.Value)
		switch {
		case s == nil:
			err = fmt.Errorf("unknown key %.40q%s", key.Value, Suggest(key.Value, settingNames()))
		case s.name == configName:
			err = errors.New("one config file cannot name another")
		case lines[s.name] != 0 && s.list:
			err = fmt.Errorf("%s is already set on line %d; for several values, write one list", s.name, lines[s.name])
		case lines[s.name] != 0:
			err = fmt.Errorf("%s is already set on line %d", s.name, lines[s.name])
		}
		if err != nil {
			return nil, &Error{f.place(key.Line), err}
		}
		lines[s.name] = key.Line
		values, err := f.values(s, node)
		if err != nil {
			return nil, err
		}
		if len(values) > 0 {
			keys[s.name] = given{source: fromFile, values: values}
		}
	}
	return keys, nil
}

// parse returns the top of the file's one document, or nil if it is empty.
func (f file) parse(text string) (root *yaml.Node, err error) {
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, f.syntaxError(text, err)
		case len(document.Content) == 0 || document.Content[0].Tag == "!!null":
		case root != nil:
			return nil, &Error{f.place(document.Line), errors.New(`a second YAML document starts here; remove the "---"`)}
		default:
			root = document.Content[0]
		}
	}
}

var (
	yamlErrorPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)
	needsQuotes     = regexp.MustCompile(`\[[[:xdigit:]]*:[[:xdigit:]]*:|[\[,] *:\d|\[.*\{\?dns\}`)
)

// syntaxError finds the line itself: the parser's is often that of the enclosing
// block. It is the one after the longest start of the file that parses.
func (f file) syntaxError(text string, err error) error {
	const searchedBytes = 16 << 10 // the search is quadratic
	if len(text) > searchedBytes {
		return &Error{f.path, err}
	}
	lines := strings.SplitAfter(text, "\n")
	good := len(lines) - 1
	for good > 0 && !isYAML(strings.Join(lines[:good], "")) {
		good--
	}
	cause := "not valid YAML: " + yamlErrorPrefix.ReplaceAllString(err.Error(), "")
	switch line := lines[good]; {
	case strings.HasPrefix(line, "```"):
		cause += "; remove the Markdown fence"
	case needsQuotes.MatchString(line):
		cause += `; put the address in quotes, as in "[::1]:53"`
	case strings.Contains(line, `\`):
		cause += "; put a path with backslashes in single quotes"
	case !strings.Contains(line, ": "):
		cause += `; expected "key: value", with a space after the colon`
	}
	return &Error{f.place(good + 1), errors.New(cause)}
}

func isYAML(text string) bool {
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		if err := decoder.Decode(new(yaml.Node)); err != nil {
			return errors.Is(err, io.EOF)
		}
	}
}

// values returns a key's values, all checked, so that a mistake shows even
// while a flag overrides it.
func (f file) values(s *setting, node *yaml.Node) ([]value, error) {
	items := []*yaml.Node{node}
	if list := unalias(node); list.Kind == yaml.SequenceNode && s.list {
		items = list.Content
	}
	var values []value
	for _, item := range items {
		place := f.place(item.Line) + ": " + s.name
		switch item = unalias(item); {
		case item.Kind != yaml.ScalarNode && s.list:
			return nil, &Error{place, errors.New("expected a value or a list of values; quote one that has brackets or ends in a colon")}
		case item.Kind != yaml.ScalarNode:
			return nil, &Error{place, errors.New("expected a single value")}
		case item.Tag == "!!null" && !slices.Contains(s.choices, strings.ToLower(item.Value)): // null is a block mode
			continue
		case strings.ContainsRune(item.Value, utf8.RuneError):
			return nil, &Error{place, errors.New("the value is not UTF-8 text; save the file as UTF-8")}
		}
		v := value{setting: s, text: strings.TrimSpace(item.Value), place: place, order: item.Line}
		if s.path && v.text != "" {
			v.text = f.resolve(v.text)
		}
		if err := v.applyTo(new(Config)); err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

func unalias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// resolve makes a path that is written in the file usable from anywhere.
func (f file) resolve(path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(f.path), path)
}
