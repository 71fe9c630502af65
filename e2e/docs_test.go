package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/grantlog/grantlog/internal/scenario"
	ts "github.com/grantlog/grantlog/internal/testserver"
	"github.com/grantlog/grantlog/internal/textfile"
	"github.com/grantlog/grantlog/presets"
)

func docPage(t *testing.T, name string) string {
	return string(get(os.ReadFile(ts.Checkout("docs/" + name)))(t))
}

// docBlocks returns a page's code blocks in one language. There must be some.
func docBlocks(t *testing.T, page, language string) []string {
	blocks := each(regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(docPage(t, page), -1), func(m []string) string { return m[1] })
	if len(blocks) == 0 {
		t.Fatalf("%s has no %s", page, language)
	}
	return blocks
}

func runScenarios(t *testing.T, server *ts.Server, file textfile.File) {
	for _, s := range get(scenario.Parse(file))(t) {
		if result := get(s.Run(ctx, server.Services))(t); !result.Passed() {
			t.Errorf("%s: %+v", s.Name, result.Failures)
		}
	}
}

func TestTheSharedScenariosPass(t *testing.T) {
	server, paths := ts.Start(t), get(filepath.Glob(ts.Shared(t, "scenarios")+"/*.yaml"))(t)
	if len(paths) == 0 {
		t.Fatal("there are none")
	}
	for _, path := range paths {
		runScenarios(t, server, get(textfile.Read(path, nil))(t))
	}
}

// The page's blocks are the steps of one scenario.
func TestTheExamplesOfWritingAModelWork(t *testing.T) {
	runScenarios(t, ts.Start(t), textfile.File{Name: "models.md", Text: "name: the page\nsteps:\n" + strings.Join(docBlocks(t, "models.md", "yaml"), "")})
}

// A page may write actions that share a start as Start/{a,b}.
func TestEveryActionAndRoleOfAPresetIsDocumented(t *testing.T) {
	for _, name := range presets.Names() {
		page := regexp.MustCompile("`([^` ]*)\\{([^`]*)\\}`").ReplaceAllStringFunc(docPage(t, "presets/"+name+".md"), func(short string) string {
			start, ends, _ := strings.Cut(strings.Trim(short, "`}"), "{")
			return "`" + start + strings.ReplaceAll(ends, ",", "` `"+start) + "`"
		})
		for _, change := range get(presets.Changes(name))(t) {
			for _, word := range append(change.GetAddActions().GetActions(), change.GetPutRole().GetName()) {
				if word != "" && !strings.Contains(page, "`"+strings.TrimPrefix(word, "FoundationaLLM.")+"`") {
					t.Errorf("docs/presets/%s.md lacks %s", name, word)
				}
			}
		}
	}
}

func TestEveryLinkInTheDocsLeadsToAFile(t *testing.T) {
	paths := append(get(filepath.Glob(ts.Checkout("docs/*.md")))(t), ts.Checkout("README.md"))
	for _, path := range append(paths, get(filepath.Glob(ts.Checkout("docs/*/*.md")))(t)...) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllStringSubmatch(string(get(os.ReadFile(path))(t)), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), link[1])); err != nil {
				t.Errorf("%s: %v", path, err)
			}
		}
	}
}
