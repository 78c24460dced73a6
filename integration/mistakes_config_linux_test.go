package integration

var configMistakes = []mistake{}
