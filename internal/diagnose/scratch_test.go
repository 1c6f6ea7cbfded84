package diagnose

import (
	"testing"
	"testing/synctest"
	"time"

	"example.com/mcnic/driver"
)

// sharedScratch is a sound register that another program keeps clearing for a while.
type sharedScratch struct {
	driver.Bus
	word  uint32
	until time.Time
}

func (s *sharedScratch) Write32(_, word uint32) error {
	s.word = word
	return nil
}

func (s *sharedScratch) Read32(uint32) (uint32, error) {
	if time.Now().Before(s.until) {
		s.word = 0
	}
	return s.word, nil
}

func TestAnotherDoctorIsNoBusFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		says(t, checkScratch(&sharedScratch{until: time.Now().Add(50 * time.Millisecond)}), OK, "", "every bit holds")
	})
}
