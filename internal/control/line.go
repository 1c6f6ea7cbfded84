package control

import (
	"bufio"
	"bytes"
	"errors"
)

const bufferSize = 16 << 10

var errTooLarge = Errorf(CodeTooLarge, "a message may have at most %d MiB; split the request", maxMessage>>20)

// readLine returns a copy of the next line. It asks reserve before it holds
// each further buffer's worth, so a short line never has to ask.
func readLine(in *bufio.Reader, reserve func(bytes int) error) ([]byte, error) {
	var parts [][]byte
	for size := 0; ; {
		part, err := in.ReadSlice('\n')
		if size += len(part); size > maxMessage {
			return nil, errTooLarge
		}
		if err == nil {
			return bytes.Join(append(parts, part), nil), nil
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
		if err := reserve(len(part)); err != nil {
			return nil, err
		}
		parts = append(parts, bytes.Clone(part))
	}
}

// skipLine discards the rest of a line.
func skipLine(in *bufio.Reader) error {
	for {
		if _, err := in.ReadSlice('\n'); !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
}
