package main

import "strings"

// maxReported bounds the mistakes that are printed; a generated file can repeat one on every line.
const maxReported = 20

// report prints err, with a line for each error that it joins.
func (c *cli) report(err error) {
	errs := flatten(err)
	for _, err := range errs[:min(len(errs), maxReported)] {
		c.notes.line("grantlog: %s", err)
	}
	if len(errs) > maxReported {
		c.notes.line("grantlog: and %d more", len(errs)-maxReported)
	}
}

func (c *cli) warn(warnings ...string) {
	for _, warning := range warnings {
		c.notes.line("warning: %s", warning)
	}
}

// flatten undoes errors.Join. An error that wraps several in words of its own stays whole.
func flatten(err error) []error {
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return []error{err}
	}
	var (
		errs     []error
		messages []string
	)
	for _, part := range joined.Unwrap() {
		errs = append(errs, flatten(part)...)
		messages = append(messages, part.Error())
	}
	if strings.Join(messages, "\n") != err.Error() {
		return []error{err}
	}
	return errs
}
