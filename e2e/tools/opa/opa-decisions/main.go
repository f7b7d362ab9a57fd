// Command opa-decisions times OPA's decisions in process, for the gate's benchmark.
//
// Its arguments are a JSON file of data and a JSON file with an array of admission requests. For
// each request it prints the nanoseconds that the decision took and the number of denials.
package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
)

//go:embed bindings.rego
var module string

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func read[T any](path string) T {
	var value T
	err := json.Unmarshal(must(os.ReadFile(path)), &value)
	return must(value, err)
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: opa-decisions DATA REQUESTS")
	}
	ctx := context.Background()
	// The store keeps OPA's own values, so that no read has to convert them.
	store := inmem.NewFromObjectWithOpts(
		read[map[string]any](os.Args[1]), inmem.OptReturnASTValuesOnRead(true))
	query := must(rego.New(
		rego.Query("data.bindings.deny"), rego.Module("bindings.rego", module), rego.Store(store),
	).PrepareForEval(ctx))
	for _, request := range read[[]any](os.Args[2]) {
		input := rego.EvalParsedInput(must(ast.InterfaceToValue(request)))
		started := time.Now()
		results := must(query.Eval(ctx, input))
		elapsed := time.Since(started)
		fmt.Println(elapsed.Nanoseconds(), len(results[0].Expressions[0].Value.([]any)))
	}
}
