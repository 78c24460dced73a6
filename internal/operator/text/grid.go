package text

import (
	"io"
	"unicode/utf8"
)

// measuredRows is how many rows are held back to size the columns. Later ones can only widen them, so that a million
// rows need no more memory than these.
const measuredRows = 2000

const columnGap = "  "

// A grid lines cells up.
type grid struct {
	out    io.Writer
	err    error // of the first write that failed
	widths []int

	cells []gridCell // of the rows that are held back
	notes [][]string // one list for each of those rows
	text  []byte
}

type gridCell struct {
	text  string
	width int
}

func (g *grid) addCell(column int, text string) {
	if text == "" {
		text = "-"
	}
	width := len(text)
	if !isPrintableASCII(text) {
		text = Plain(text)
		width = utf8.RuneCountInString(text)
	}
	g.widths[column] = max(g.widths[column], width)
	g.cells = append(g.cells, gridCell{text, width})
}

func (g *grid) endRow(notes []string) {
	g.notes = append(g.notes, notes)
	if len(g.notes) >= measuredRows {
		g.flush()
	}
}

func (g *grid) flush() {
	text, columns := g.text[:0], len(g.widths)
	for row, notes := range g.notes {
		text = g.appendLine(text, g.cells[row*columns:][:columns])
		for _, note := range notes {
			text = append(text, "  "+Plain(note)+"\n"...)
		}
	}
	g.cells, g.notes, g.text = g.cells[:0], g.notes[:0], text
	if g.err == nil {
		_, g.err = g.out.Write(text)
	}
}

func (g *grid) appendLine(b []byte, cells []gridCell) []byte {
	last := len(cells) - 1
	for i, cell := range cells[:last] {
		b = append(b, cell.text...)
		for range g.widths[i] - cell.width + len(columnGap) {
			b = append(b, ' ')
		}
	}
	b = append(b, cells[last].text...)
	return append(b, '\n')
}
