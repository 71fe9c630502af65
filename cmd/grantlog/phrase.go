package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"
)

// phrases joins those of parts that are not empty with commas.
func phrases(parts ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(parts), func(part string) bool { return part == "" }), ", ")
}

// labelled returns label and text, or nothing if there is no text.
func labelled(label, text string) string {
	if text == "" {
		return ""
	}
	return label + text
}

// ifSet returns phrase if set is true, and otherwise nothing.
func ifSet(set bool, phrase string) string {
	if set {
		return phrase
	}
	return ""
}

// either words an optional field, and gives nothing for one that is not set.
func either(field *bool, yes, no string) string {
	if field == nil {
		return ""
	}
	return ifSet(*field, yes) + ifSet(!*field, no)
}

// count returns "1 change" or "2 changes".
func count(n int, noun string) string {
	return fmt.Sprintf("%d %s%s", n, noun, ifSet(n != 1, "s"))
}

// attributePhrase writes attributes as `key=value`, in the order of their keys.
func attributePhrase(attributes *structpb.Struct) string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(attributes.GetFields())) {
		pairs = append(pairs, key+"="+valuePhrase(attributes.GetFields()[key]))
	}
	return strings.Join(pairs, " ")
}

func valuePhrase(value *structpb.Value) string {
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value.AsInterface()); err != nil {
		return value.String()
	}
	return strings.TrimSpace(out.String())
}

// shellQuote returns word as a POSIX shell must be given it.
func shellQuote(word string) string {
	const safe = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=.,:/@"
	if word != "" && strings.Trim(word, safe) == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
