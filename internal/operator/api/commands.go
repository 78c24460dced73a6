package api

// A Result says what a command changed.
type Result struct {
	Changes  []string `json:"changes"`
	Warnings []string `json:"warnings"`
}
