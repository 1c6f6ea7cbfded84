package demo

import (
	"fmt"
	"testing"

	"example.com/mcnic/internal/cosim"
)

func TestReplayedShowsTheFilter(t *testing.T) {
	cosim.NeedTools(t)
	var feeds []Feed
	if err := Replayed(t.Context(), nil, func(step Step) { feeds = append(feeds, step.Feeds...) }); err != nil {
		t.Fatal(err)
	}
	want := "[{10.0.0.5@232.1.1.1 100 100 pass_group 100 joined} {10.0.0.9@232.1.1.1 100 0 drop_source 100 wrong source}" +
		" {10.0.0.5@239.1.1.1 100 0 drop_not_joined 100 other group}]"
	if got := fmt.Sprint(feeds); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestAWrongOutcomeFailsItsStep(t *testing.T) {
	right := func(t trial) int {
		if t.verdict.Drops() {
			return 0
		}
		return framesPerFeed
	}
	for name, send := range map[string]sender{
		"a lost frame":    func(t trial) (int, uint64, error) { return max(right(t)-1, 0), framesPerFeed, nil },
		"a leak":          func(t trial) (int, uint64, error) { return max(right(t), 1), framesPerFeed, nil },
		"a wrong counter": func(t trial) (int, uint64, error) { return right(t), 0, nil },
	} {
		var shown Step
		if err := show(func(step Step) { shown = step }).checkFiltering(send); err == nil || shown.OK || len(shown.Feeds) != 3 {
			t.Errorf("%s: %v, and the step is %+v", name, err, shown)
		}
	}
}
