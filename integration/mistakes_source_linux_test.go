package integration

var sourceMistakes = []mistake{}
