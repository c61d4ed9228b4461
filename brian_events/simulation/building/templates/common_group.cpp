{# A code object as a part of its group's translation unit, without the headers that are slow to compile. #}
{% macro cpp_file() %}
{% block support %}
{{support_code_lines|autoindent}}
{{hashdefine_lines|autoindent}}
{% endblock %}

__attribute__((noinline)) void run()
{
    {% block maincode %}
    {% endblock %}
}

#undef _brian_abs
#undef _brian_pow
{% endmacro %}

{% macro h_file() %}{% endmacro %}
{% macro before_run_cpp_file() %}// EMPTY_CODE_BLOCK{% endmacro %}
{% macro after_run_cpp_file() %}// EMPTY_CODE_BLOCK{% endmacro %}
