package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// A document is a config file being edited. Only the lines of a key that changes
// are written anew, since a YAML encoder would lose the layout of the rest, and the
// whole of a file that has only comments.
type document struct {
	file
	lines []string   // without their ends
	root  *yaml.Node // a mapping
}

var (
	holdsNoValue = regexp.MustCompile(`^(\s*(#|$)|(---|\.\.\.)\s*(#|$))`)
	documentEnd  = regexp.MustCompile(`^(---|\.\.\.)(\s|$)`)
	// The parser drops some comments that follow a bracket.
	plainComment = regexp.MustCompile(`^(?:[^#'"]*[][{}]\s)?\s*(#.*)`)
)

func readDocument(path string, data []byte) (*document, error) {
	text, err := decodeText(path, data)
	if err != nil {
		return nil, err
	}
	d := &document{file: file{path}}
	if text != "" {
		text = strings.NewReplacer("\u2028", "\n", "\u2029", "\n").Replace(text) // YAML counts these as line ends
		d.lines = strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	}
	if err := d.reparse(); err != nil || d.root.Style&yaml.FlowStyle == 0 {
		return d, err
	}
	var comments []string
	for _, line := range d.lines {
		if found := plainComment.FindStringSubmatch(strings.TrimSpace(line)); found != nil {
			comments = append(comments, found[1])
		}
	}
	d.root.Style = 0 // in {braces}, keys may share a line
	if d.lines = nil; len(d.root.Content) > 0 {
		if d.lines, err = encodeLines(d.root); err != nil {
			return nil, err
		}
	}
	d.lines = withComments(d.lines, comments)
	return d, d.reparse()
}

// withComments returns lines, below those of comments that they lack.
func withComments(lines, comments []string) []string {
	return append(slices.DeleteFunc(comments, func(comment string) bool {
		return slices.ContainsFunc(lines, func(line string) bool { return strings.HasSuffix(strings.TrimSpace(line), comment) })
	}), lines...)
}

func (d *document) text() string { return strings.Join(d.lines, "\n") + "\n" }

func (d *document) reparse() (err error) {
	switch d.root, err = d.parse(d.text()); {
	case err != nil:
		return err
	case d.root == nil:
		d.root = &yaml.Node{Kind: yaml.MappingNode, Column: 1}
	case d.root.Kind != yaml.MappingNode:
		return &Error{d.place(d.root.Line), errors.New(`expected lines of "key: value", with a space after the colon`)}
	}
	return nil
}

// keyIndex returns the place of a key in the content of a mapping, or -1.
func keyIndex(mapping *yaml.Node, key string) int {
	for i := 0; mapping.Kind == yaml.MappingNode && i < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			return i
		}
	}
	return -1
}

// itemsOf returns the values under a key of a mapping.
func itemsOf(mapping *yaml.Node, key string) []*yaml.Node {
	i := keyIndex(mapping, key)
	if i < 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(items(mapping.Content[i+1])), func(n *yaml.Node) bool { return n.Tag == "!!null" })
}

// putList gives key a list in the style that it has, or removes the key if there are no items.
func (d *document) putList(key string, items []*yaml.Node) error {
	if len(items) == 0 {
		return d.put(key, nil)
	}
	list := &yaml.Node{Kind: yaml.SequenceNode, Content: items}
	if i := keyIndex(d.root, key); i >= 0 {
		list.Style = d.root.Content[i+1].Style & yaml.FlowStyle
	}
	return d.put(key, list)
}

// put gives key a value, or removes the key if value is nil. Comments that lose
// their place stay, on lines of their own.
func (d *document) put(key string, value *yaml.Node) (err error) {
	var comments, fresh []string
	name, i := scalar(key), keyIndex(d.root, key)
	start := d.placeFor(key)
	end := start
	if i >= 0 {
		if err := d.checkUnshared(i); err != nil {
			return err
		}
		start, end = d.span(i)
		comments = d.comments(i)
		if old := d.root.Content[i+1]; value != nil {
			name.LineComment = d.root.Content[i].LineComment
			if value.Kind == yaml.ScalarNode || value.Style&yaml.FlowStyle != 0 {
				value.LineComment = old.LineComment
			}
		}
	}
	if value != nil {
		walk(value, func(n *yaml.Node) { n.FootComment = "" }) // it may stand below the span
		if fresh, err = encodeLines(&yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{name, value}}); err != nil {
			return err
		}
	}
	fresh = withComments(fresh, comments)
	for n := range fresh {
		fresh[n] = strings.Repeat(" ", d.root.Column-1) + fresh[n]
	}
	d.lines = slices.Replace(d.lines, start, end, fresh...)
	return d.reparse()
}

// checkUnshared refuses the key at i if an alias would carry its change to another setting.
func (d *document) checkUnshared(i int) (err error) {
	key, value := d.root.Content[i], d.root.Content[i+1]
	walk(d.root, func(n *yaml.Node) {
		if n.Alias == value && err == nil {
			err = &Error{d.place(n.Line), fmt.Errorf("this alias would change with %s; write its value out first", key.Value)}
		}
	})
	return err
}

// span returns the lines from the key at i to the end of its value.
func (d *document) span(i int) (start, end int) {
	start, end = d.root.Content[i].Line-1, len(d.lines)
	if i+2 < len(d.root.Content) {
		end = d.root.Content[i+2].Line - 1
	}
	for end > start+1 && holdsNoValue.MatchString(d.lines[end-1]) {
		end--
	}
	return start, end
}

// comments returns those within the span of the key at i.
func (d *document) comments(i int) (comments []string) {
	var trailing []string
	for _, node := range d.root.Content[i : i+2] {
		walk(node, func(n *yaml.Node) { trailing = append(trailing, strings.TrimSpace(n.LineComment)) })
	}
	start, end := d.span(i)
	for _, line := range d.lines[start:end] {
		line = strings.TrimSpace(line)
		if found := plainComment.FindStringSubmatch(line); found != nil {
			comments = append(comments, found[1])
		} else if n := slices.IndexFunc(trailing, func(c string) bool { return c != "" && strings.HasSuffix(line, c) }); n >= 0 {
			comments = append(comments, trailing[n])
		}
	}
	return comments
}

// placeFor returns the line for a new key: below its example in a comment, or else at the end.
func (d *document) placeFor(key string) int {
	first, last := 0, len(d.lines) // the lines of the YAML document
	for n, line := range d.lines {
		switch {
		case !documentEnd.MatchString(line):
		case line[0] == '-' && (len(d.root.Content) == 0 || n < d.root.Line):
			first, last = n+1, len(d.lines)
		default:
			last = min(last, n)
		}
	}
	example := slices.IndexFunc(d.lines[first:last], func(line string) bool { return strings.HasPrefix(line, "#"+key+":") })
	if example < 0 {
		return last
	}
	for i := 0; i < len(d.root.Content); i += 2 {
		if start, end := d.span(i); start < first+example && first+example < end {
			return end
		}
	}
	return first + example + 1
}

func walk(node *yaml.Node, visit func(*yaml.Node)) {
	visit(node)
	for _, child := range node.Content {
		walk(child, visit)
	}
}

func encodeLines(node *yaml.Node) ([]string, error) {
	var out strings.Builder
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(node), encoder.Close())
	return strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n"), err
}
