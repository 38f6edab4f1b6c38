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

// contents are what a file says.
type contents struct {
	settings []given
	routes   []Route
	clients  []Client
}

// readFile returns the contents of the file that path names.
func readFile(path value) (contents, error) {
	text, err := ReadText(path.text)
	if err != nil {
		return contents{}, &Error{path.place, err}
	}
	return file{path.text}.contents(text)
}

func (f file) contents(text string) (contents, error) {
	root, err := f.parse(text)
	if root == nil {
		return contents{}, err
	}
	if root.Kind != yaml.MappingNode {
		return contents{}, &Error{f.place(root.Line), errors.New(`expected lines of "key: value", with a space after the colon`)}
	}
	var c contents
	err = f.eachKey(root, append(settingNames(), routesName, clientsName), func(key string, node *yaml.Node) (err error) {
		switch key {
		case configName:
			err = &Error{f.place(node.Line), errors.New("one config file cannot name another")}
		case routesName:
			c.routes, err = f.routes(node)
		case clientsName:
			c.clients, err = f.clients(node)
		default:
			found := given{source: fromFile}
			found.values, err = f.values(lookup(key), node)
			c.settings = append(c.settings, found)
		}
		return err
	})
	return c, err
}

// eachKey visits the keys of a mapping, which must be valid and not repeated.
func (f file) eachKey(mapping *yaml.Node, valid []string, visit func(key string, node *yaml.Node) error) error {
	lines := map[string]int{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		key, line := pair[0].Value, pair[0].Line
		if !slices.Contains(valid, key) {
			return &Error{f.place(line), Conceal(fmt.Errorf("unknown key %.40q%s", key, HintAmong(key, valid).forKey()), key)}
		}
		if first := lines[key]; first != 0 {
			err := fmt.Errorf("%s is already set on line %d", key, first)
			if s := lookup(key); s == nil || s.list {
				err = fmt.Errorf("%w; for several values, write one list", err)
			}
			return &Error{f.place(line), err}
		}
		lines[key] = line
		if err := visit(key, pair[1]); err != nil {
			return err
		}
	}
	return nil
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
	case strings.Contains(line, prefixStart) && strings.Contains(line, prefixEnd):
		cause += `; put the route in quotes, as in "[/corp.example/]10.0.0.53"`
	case strings.Contains(line, "*."):
		cause += `; put the wildcard in quotes, as in "*.corp.example"`
	case needsQuotes.MatchString(line):
		cause += `; put the address in quotes, as in "[::1]:53"`
	case strings.Contains(line, `\`):
		cause += "; put a path with backslashes in single quotes"
	case !strings.Contains(line, ": "):
		cause += `; expected "key: value", with a space after the colon`
	case strings.HasPrefix(line, " ") && isYAML(line):
		cause += "; line it up with the keys above, and do not mix tabs and spaces"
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
	nodes := []*yaml.Node{node}
	if s.list {
		nodes = items(node)
	}
	var values []value
	for _, item := range nodes {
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
		if err := s.refuseURL(item.Value, filepath.Dir(f.path)); err != nil {
			return nil, &Error{place, err}
		}
		v := value{setting: s, text: f.text(s, item), place: place, order: item.Line}
		if err := v.applyTo(new(Config)); err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

// text returns a scalar as its setting takes it.
func (f file) text(s *setting, scalar *yaml.Node) string {
	text := strings.TrimSpace(scalar.Value)
	if !s.path || text == "" || s.stdout && text == "-" || s.isURL(text, filepath.Dir(f.path)) {
		return text
	}
	if p, ok := published(text, filepath.Dir(f.path)); ok && s.url {
		return p.Location()
	}
	return f.resolve(text)
}

// items returns the items of a list, or else the one node.
func items(node *yaml.Node) []*yaml.Node {
	if list := unalias(node); list.Kind == yaml.SequenceNode {
		return list.Content
	}
	return []*yaml.Node{node}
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
