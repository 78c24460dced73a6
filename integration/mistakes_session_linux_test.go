package integration

var sessionMistakes = []mistake{}
