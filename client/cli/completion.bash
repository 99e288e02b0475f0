# shellcheck shell=bash
# Completes scopectl from its own help, so that it always matches the installed version.

# Prints the first column of each list in the help: "page list", "SCOPE", "--order id|bytes".
_scopectl_terms() {
    "$@" --help 2>/dev/null | sed -n 's/^  \([^ ]\+\( [^ ]\+\)\?\).*/\1/p'
}

_scopectl() {
    local program=$1 current=$2 term word pending='' operands=0
    local -a command=() overview=() own=() choices=() operand_names=()
    mapfile -t overview < <(_scopectl_terms "$program")

    # `pending` is the placeholder of an option that still waits for its value.
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if [[ $word == = ]]; then
            continue
        elif [[ $pending ]]; then
            pending=''
        elif [[ $word == -?* ]]; then
            for term in "${overview[@]}" "${own[@]}"; do
                [[ $term == "$word "* ]] && pending=${term#* }
            done
            [[ $word == --socket ]] && pending=FILE
        elif ((${#own[@]} == 0)) && [[ $word != help ]]; then
            command+=("$word")
            for term in "${overview[@]}"; do
                if [[ $term == "${command[*]}" ]]; then
                    mapfile -t own < <(_scopectl_terms "$program" "${command[@]}")
                fi
            done
        elif ((${#own[@]} > 0)); then
            operands=$((operands + 1))
        fi
    done

    for term in "${own[@]}"; do
        [[ $term == -* ]] || operand_names+=("$term")
    done
    if [[ ! $pending && $current != -* ]]; then
        pending=${operand_names[operands]-}
    fi
    case $pending in
    FILE) compopt -o default 2>/dev/null ;;
    SCOPE) choices=(root) ;;
    *'|'*) IFS='|' read -ra choices <<<"$pending" ;;
    '')
        for term in "${overview[@]}" "${own[@]}"; do
            if [[ $term == -* ]]; then
                [[ $current == -* ]] && choices+=("${term%% *}")
            elif ((${#command[@]} == 0)); then
                choices+=("${term%% *}")
            elif [[ $term == "${command[*]} "* ]]; then
                choices+=("${term#* }")
            fi
        done
        ;;
    esac
    mapfile -t COMPREPLY < <(compgen -W "${choices[*]}" -- "$current" | uniq)
}

complete -F _scopectl scopectl
