import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import tlc2.module.TLC;
import tlc2.value.impl.BoolValue;
import tlc2.value.impl.IntValue;
import tlc2.value.impl.RecordValue;
import tlc2.value.impl.SetEnumValue;
import tlc2.value.impl.StringValue;
import tlc2.value.impl.TupleValue;
import tlc2.value.impl.Value;
import util.UniqueString;

/**
 * The module Pipe, as TLC runs it: each line of standard input is a step. A line is a literal as
 * tenantwatch writes them, whose strings hold no escapes.
 */
public final class Pipe {
  /** TLC asks this of a class that replaces a module. */
  public static final long serialVersionUID = 1;

  private static final BufferedReader INPUT =
      new BufferedReader(new InputStreamReader(System.in, StandardCharsets.US_ASCII));
  private static int received;

  private final String line;
  private int at;

  private Pipe(String line) {
    this.line = line;
  }

  public static Value Receive(IntValue number) throws IOException {
    // After it has printed an error, TLC goes through the steps again.
    boolean isNext = number.val == ++received;
    String line = isNext ? INPUT.readLine() : null;
    if (line == null) {
      System.out.flush();
      Runtime.getRuntime().halt(1);
    }
    return new Pipe(line).value();
  }

  private boolean eat(String token) {
    boolean isThere = line.startsWith(token, at);
    at += isThere ? token.length() : 0;
    return isThere;
  }

  private String until(String end) {
    String text = line.substring(at, line.indexOf(end, at));
    at += text.length() + end.length();
    return text;
  }

  private Value value() {
    if (eat("\"")) {
      return new StringValue(until("\""));
    } else if (eat("TRUE")) {
      return BoolValue.ValTrue;
    } else if (eat("FALSE")) {
      return BoolValue.ValFalse;
    } else if (eat("{")) {
      return new SetEnumValue(items("}"), false);
    } else if (eat("<<")) {
      return new TupleValue(items(">>"));
    } else if (eat("[")) {
      return fields();
    } else if (eat("(-2147483647 - 1)")) {
      return IntValue.gen(Integer.MIN_VALUE);
    } else if (eat("(")) {
      return inParentheses();
    }
    return number();
  }

  private Value[] items(String end) {
    List<Value> items = new ArrayList<>();
    while (!eat(end)) {
      items.add(value());
      eat(", ");
    }
    return items.toArray(new Value[0]);
  }

  private Value fields() {
    List<UniqueString> names = new ArrayList<>();
    List<Value> values = new ArrayList<>();
    while (!eat("]")) {
      names.add(UniqueString.uniqueStringOf(until(" |-> ")));
      values.add(value());
      eat(", ");
    }
    return new RecordValue(names.toArray(new UniqueString[0]), values.toArray(new Value[0]), false);
  }

  private Value inParentheses() {
    Value value = value();
    if (eat(" :> ")) {
      value = TLC.MakeFcn(value, value());
    } else if (eat(" @@ ")) {
      value = TLC.CombineFcn(value, value());
    }
    eat(")");
    return value;
  }

  private Value number() {
    int start = at;
    eat("-");
    while (at < line.length() && Character.isDigit(line.charAt(at))) {
      at++;
    }
    return IntValue.gen(Integer.parseInt(line.substring(start, at)));
  }
}
