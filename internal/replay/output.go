package replay

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"example.com/mcnic/internal/capture"
)

// Output is a pcap file that takes its name only when it is whole, so a failed
// replay leaves what was there before. A pipe or a device is written directly.
type Output struct {
	*capture.Writer
	file *os.File // nil for a stream that is not ours to close
	path string   // the name that file is to get; empty if it has it
}

// NewOutput writes to a stream.
func NewOutput(stream io.Writer) *Output { return &Output{Writer: capture.NewWriter(stream)} }

// CreateOutput starts the file at path. The caller ends with Commit or Discard.
func CreateOutput(path string) (*Output, error) {
	output, err := createOutput(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err // its path may be the hidden one
	}
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w; name a file in a directory that exists and that you may write to", path, err)
	}
	output.Writer = capture.NewWriter(output.file)
	return output, nil
}

func createOutput(path string) (*Output, error) {
	// Opening it tells whether we may write it, and for a pipe waits for the reader.
	existing, err := os.OpenFile(path, os.O_WRONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return createBeside(path)
	}
	if err != nil {
		return nil, err
	}
	info, err := existing.Stat()
	if err == nil && !info.Mode().IsRegular() {
		return &Output{file: existing}, nil
	}
	if err := errors.Join(err, existing.Close()); err != nil {
		return nil, err
	}
	if path, err = filepath.EvalSymlinks(path); err != nil {
		return nil, err
	}
	output, err := createBeside(path)
	if err == nil {
		_ = output.file.Chmod(info.Mode().Perm()) // some file systems have no modes
	}
	return output, err
}

func createBeside(path string) (*Output, error) {
	hidden := filepath.Join(filepath.Dir(path), ".mcnic-"+rand.Text()[:8]+".pcap")
	file, err := os.OpenFile(hidden, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	return &Output{file: file, path: path}, err
}

// Commit completes the output and gives it its name.
func (o *Output) Commit() error {
	err := o.Flush()
	if o.file != nil {
		err = errors.Join(err, o.file.Close())
	}
	if err == nil && o.path != "" {
		err = os.Rename(o.file.Name(), o.path)
	}
	if err != nil {
		return fmt.Errorf("writing the passed frames: %w", err)
	}
	o.file = nil
	return nil
}

// Discard removes an output that was not committed.
func (o *Output) Discard() {
	if o.file == nil {
		return
	}
	_ = o.file.Close()
	if o.path != "" {
		_ = os.Remove(o.file.Name())
	}
}
