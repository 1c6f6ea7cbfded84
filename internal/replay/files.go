package replay

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// LeadsTo reports whether path is another name for the file or pipe behind a stream.
func LeadsTo(path string, stream io.Writer) bool {
	file, ok := stream.(*os.File)
	if !ok {
		return false
	}
	named, namedErr := os.Stat(path)
	open, openErr := file.Stat()
	return namedErr == nil && openErr == nil && named.Mode()&fs.ModeDevice == 0 && os.SameFile(named, open)
}

// SameFile reports whether two paths lead to one regular file, or will once it exists.
func SameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA == nil && errB == nil {
		return infoA.Mode().IsRegular() && os.SameFile(infoA, infoB)
	}
	directoryA, errA := os.Stat(filepath.Dir(a))
	directoryB, errB := os.Stat(filepath.Dir(b))
	return errA == nil && errB == nil && os.SameFile(directoryA, directoryB) && filepath.Base(a) == filepath.Base(b)
}
