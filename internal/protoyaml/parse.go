// Package protoyaml reads protobuf messages from YAML or JSON, and writes them as YAML.
//
// It walks the YAML tree beside the message's descriptor, and does not go through JSON, for two reasons: every
// mistake keeps its line, and the field's type decides what a scalar means, so that `007`, `no` and `1e3` stay text
// where text is wanted.
package protoyaml

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/grantlog/grantlog/internal/textfile"
)

const (
	// maxAliased bounds the values that aliases add to a document, since a few lines can stand for billions.
	maxAliased = 1 << 20
	maxDepth   = 200
)

// Parse returns the documents of a file that are not empty. JSON values that follow each other are documents too.
func Parse(file textfile.File) ([]Value, error) {
	roots, jsonErr := parseJSON(file)
	if jsonErr != nil {
		var err error
		if roots, err = parseYAML(file); err != nil {
			if looksLikeJSON.MatchString(file.Text) {
				return nil, jsonErr
			}
			return nil, err
		}
	}
	var documents []Value
	for _, root := range roots {
		if document := (Value{file: file.Name, node: root}); !document.blank() {
			documents = append(documents, document)
		}
	}
	return documents, nil
}

func parseYAML(file textfile.File) ([]*yaml.Node, error) {
	var roots []*yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(file.Text))
	screen := newScreen(file)
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return roots, nil
		} else if err != nil {
			return nil, syntaxError(file, err)
		}
		screen.aliased = 0
		if err := screen.visit(&document, 0, nil); err != nil {
			return nil, err
		}
		roots = append(roots, document.Content...)
	}
}

var (
	yamlError = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)
	tabIndent = regexp.MustCompile(`(?m)^ *\t`)
)

func syntaxError(file textfile.File, err error) error {
	at, cause := Position{File: file.Name}, err.Error()
	if m := yamlError.FindStringSubmatch(cause); m != nil {
		at.Line, _ = strconv.Atoi(m[1]) // Some errors have no line, and keep 0.
		cause = m[2]
	}
	advice := `check the indentation and brackets here and below, and put quotes around text with ": " or a leading * or @`
	if tabIndent.MatchString(file.Text) {
		advice = "indent with spaces, not tabs"
	}
	return at.Errorf("not valid YAML: %s; %s", cause, advice)
}

// screen refuses YAML that is well formed but not safe to read: aliases that explode or contain themselves, and
// tags, which would swallow the start of a condition such as `!principal.external`.
type screen struct {
	file    string
	aliased int
	// lines is set if the file may have the bare tag `!`, of which the parser leaves no trace.
	lines [][]rune
}

func newScreen(file textfile.File) *screen {
	s := &screen{file: file.Name}
	if strings.Contains(file.Text, "! ") {
		for line := range strings.Lines(file.Text) {
			s.lines = append(s.lines, []rune(line))
		}
	}
	return s
}

// visit screens n and what is below it. via is the outermost alias that led to n, if any.
func (s *screen) visit(n *yaml.Node, depth int, via *yaml.Node) error {
	at := Position{File: s.file, Line: n.Line}
	if via != nil {
		at.Line = via.Line
		s.aliased++
	}
	switch {
	case depth > maxDepth:
		return at.Errorf("values are nested more than %d deep, or an alias contains itself", maxDepth)
	case s.aliased > maxAliased:
		return at.Errorf("aliases stand for more than %d values; split the document", maxAliased)
	case s.tagged(n):
		return at.Errorf("YAML reads a leading ! as a tag; put quotes around the value")
	case n.Kind == yaml.AliasNode && via == nil:
		return s.visit(n.Alias, depth+1, n)
	case n.Kind == yaml.AliasNode:
		return s.visit(n.Alias, depth+1, via)
	}
	for _, child := range n.Content {
		if err := s.visit(child, depth+1, via); err != nil {
			return err
		}
	}
	return nil
}

func (s *screen) tagged(n *yaml.Node) bool {
	if n.Style&yaml.TaggedStyle != 0 {
		return n.Tag != "!!str"
	}
	if n.Kind != yaml.ScalarNode || n.Line > len(s.lines) {
		return false
	}
	line := s.lines[n.Line-1]
	return n.Column <= len(line) && line[n.Column-1] == '!'
}

// Position is a place in a file.
type Position struct {
	File string `json:"file"`
	// Line counts from 1. It is 0 if it is not known.
	Line int `json:"line"`
}

func (p Position) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// Errorf returns an error that starts with the position.
func (p Position) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %w", p, fmt.Errorf(format, args...))
}
