package joins

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxLineBytes bounds the memory that a file without line ends can take.
const maxLineBytes = 1 << 20

// AddFile adds the joins in a joins file.
func (r *Request) AddFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return r.AddReader(path, file)
}

// AddReader adds the joins in a joins file's content: one join a line, in
// UTF-8, UTF-16 or UTF-32. An error starts with name and the line's number.
func (r *Request) AddReader(name string, content io.Reader) error {
	scanner := bufio.NewScanner(decode(content))
	scanner.Buffer(nil, maxLineBytes)
	scanner.Split(scanLines)
	line := 1
	place := func() string { return fmt.Sprintf("%s, line %d", name, line) }
	for ; scanner.Scan(); line++ {
		words := splitWords(scanner.Text())
		if len(words) == 0 {
			continue
		}
		if err := r.addWords(words, place); err != nil {
			return fmt.Errorf("%s: %w", place(), err)
		}
	}
	err := scanner.Err()
	if errors.Is(err, bufio.ErrTooLong) {
		return fmt.Errorf("%s: the line is longer than 1 MiB; a joins file is text with one join a line", place())
	}
	return err
}

// decode turns content into UTF-8. The wide encodings are known by their
// byte-order mark, or by the zero bytes in the first character, which is ASCII
// in any valid file. Legacy code pages differ from UTF-8 only in comments.
func decode(content io.Reader) io.Reader {
	buffered := bufio.NewReader(content)
	head, err := buffered.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return failingReader{err}
	}
	var wide encoding.Encoding
	switch start := string(head); {
	case len(start) < 2:
		return buffered
	case start == "\xff\xfe\x00\x00":
		wide = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case start == "\x00\x00\xfe\xff":
		wide = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case start[:2] == "\xff\xfe" || start[0] != 0 && start[1] == 0:
		wide = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case start[:2] == "\xfe\xff" || start[0] == 0 && start[1] != 0:
		wide = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	default:
		return buffered
	}
	return wide.NewDecoder().Reader(buffered)
}

// failingReader keeps an error that bufio's Peek would report only once.
type failingReader struct{ err error }

func (f failingReader) Read([]byte) (int, error) { return 0, f.err }

// scanLines is a bufio.SplitFunc for lines that end in LF, CRLF or CR.
func scanLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := slices.IndexFunc(data, func(c byte) bool { return c == '\r' || c == '\n' }) // IndexAny is slow to start
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, data[end] == '\r' && end == len(data)-1 && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}
