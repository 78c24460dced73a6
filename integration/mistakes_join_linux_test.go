package integration

var joinMistakes = []mistake{}
