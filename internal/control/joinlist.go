package control

import (
	"encoding/json"
	"errors"
	"strings"

	"example.com/mcnic/internal/joins"
)

// ErrTooMany refuses a request that names more than joins.MaxGroups.
var ErrTooMany = Errorf(CodeTooLarge, "%v; split it", joins.ErrTooMany)

var errNotStrings = errors.New(`"joins" is a list of strings such as "239.1.1.1"`)

// A JoinList is an array of strings in the join syntax.
type JoinList []joins.Join

// UnmarshalJSON counts the strings first, so that an overlong list is refused
// before it takes memory, and a long one is not copied as it grows.
func (l *JoinList) UnmarshalJSON(valid []byte) error {
	text := string(valid)
	if text == "null" {
		return nil
	}
	count := strings.Count(text, `"`) / 2
	if count > joins.MaxGroups {
		return ErrTooMany
	}
	rest, isArray := strings.CutPrefix(text, "[")
	*l = make(JoinList, 0, count)
	for {
		if rest = strings.TrimLeft(rest, ", \t\r\n"); rest == "]" {
			return nil
		}
		if !isArray || !strings.HasPrefix(rest, `"`) {
			return errNotStrings
		}
		var err error
		if text, rest, err = cutString(rest); err != nil {
			return err
		}
		join, err := joins.Parse(text)
		if err != nil {
			return err
		}
		*l = append(*l, join)
	}
}

// cutString takes a JSON string off the start of text.
func cutString(text string) (value, rest string, err error) {
	if value, rest, _ = strings.Cut(text[1:], `"`); !strings.Contains(value, `\`) {
		return value, rest, nil
	}
	var unescaped string
	decoder := json.NewDecoder(strings.NewReader(text))
	err = decoder.Decode(&unescaped)
	return unescaped, text[decoder.InputOffset():], err
}
